"""Clusters that outlive the command that started them, and the channel through which later commands reach them."""
