"""What the binaries share: flags, the CSV that resumes a run, presets, and the rivals."""
