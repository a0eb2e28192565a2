"""Where files lie: paths, globs, permissions and file systems. It knows nothing of what files hold."""
