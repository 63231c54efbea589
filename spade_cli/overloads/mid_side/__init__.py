"""A mid-side recording that clipped, and was then stored as left and right."""
