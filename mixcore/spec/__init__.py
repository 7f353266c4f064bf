"""The job request and its result: the one definition of both."""
