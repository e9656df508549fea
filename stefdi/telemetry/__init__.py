"""From files, as engineers save them, to windows of samples."""
