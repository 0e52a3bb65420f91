"""What the pages share: templates, styles and the map."""
