"""The Processing provider and its thin wrappers around `core.jobs`."""
