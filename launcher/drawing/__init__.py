"""Pictures of networks, trees and paths. Importing this package does not import matplotlib."""
