"""From a setting's config to the objects that it names."""
