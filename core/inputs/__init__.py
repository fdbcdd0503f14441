"""From whatever a user lists to dated images, by one path: expand, identify, assemble, say.

`series.py` is the way in, and `survey.py` takes the steps in turn.
"""
