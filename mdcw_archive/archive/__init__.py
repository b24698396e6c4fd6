"""Folders of containers: walking, safe writes, manifests, workers, and the work of each command."""
