"""The local eigenproblems: m-forms, eigensolvers and the selection of modes."""
