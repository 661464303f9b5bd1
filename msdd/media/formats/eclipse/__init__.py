"""Eclipse decks and GRDECL files."""

from msdd.media.formats.eclipse.deck import is_eclipse, is_whole_deck, parse_eclipse

__all__ = ["is_eclipse", "is_whole_deck", "parse_eclipse"]
