"""What a run in time writes as it goes: its history, its frames and its checkpoints."""
