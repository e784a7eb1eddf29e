"""The built-in protocols. They use only what a user's protocol may use."""
