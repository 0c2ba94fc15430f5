"""The methods that fit a model to data. They only fit; `evaluation` judges what they find."""
