"""The cases of docs/validation.md, one module for each paper."""
