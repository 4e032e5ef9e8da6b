"""How is a model estimated from labelled measurements?"""
