"""The pages for people. None loads anything from another host."""
