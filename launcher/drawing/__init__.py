"""Pictures of networks, trees and paths. Importing this package does not import matplotlib."""

from launcher.drawing.picture import draw

__all__ = ["draw"]
