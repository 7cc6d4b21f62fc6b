"""Result files and checkpoints. docs/files.md describes their formats."""
