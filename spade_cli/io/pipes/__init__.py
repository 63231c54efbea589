"""Audio that is read and written as it comes, where nothing can be read twice."""
