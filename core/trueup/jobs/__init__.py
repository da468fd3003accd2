"""What a user can ask for, one module each. They are short functions over `scenarios`, `delta` and `bills`."""
