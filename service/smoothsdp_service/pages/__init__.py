"""The pages for people: templates, and the drawings in them."""
