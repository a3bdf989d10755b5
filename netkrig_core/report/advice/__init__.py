"""The verdict, tests of covariates and the methods paragraph. It draws nothing."""
