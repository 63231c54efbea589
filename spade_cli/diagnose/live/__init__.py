"""The diagnosis of a feed: the tests that files get, on the last few seconds, as the sound comes."""
