"""The one judge: it measures what a method proposes, in canonical units, and names the status."""
