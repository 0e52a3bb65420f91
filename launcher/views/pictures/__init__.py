"""Pictures of networks, trees and paths, and the charts of sweeps."""
