"""The density's scatter from orbit to orbit."""
