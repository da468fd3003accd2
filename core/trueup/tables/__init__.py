"""From files to typed, validated tables."""
