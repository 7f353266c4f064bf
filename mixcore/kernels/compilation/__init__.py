"""What makes compiling quick, and lets processes share it."""
