"""Functions that live on another mesh than ours: where they reach, and their values there."""
