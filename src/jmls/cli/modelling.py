"""The options that say what kind of model is wanted."""

from jmls.cli import options

renaming_covariates = options.columns_option(
    "--covariates", "The covariate columns, if not named as in the model."
)
