"""Atlases, trees and classifiers, among them those that ship."""
