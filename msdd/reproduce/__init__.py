"""The papers' tables, computed anew. `msdd reproduce` is its interface; nothing here is public."""
