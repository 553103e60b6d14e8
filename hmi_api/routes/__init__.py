"""The routes by subject, each module with the bodies and replies of its own."""
