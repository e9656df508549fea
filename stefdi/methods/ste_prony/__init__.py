"""STE-Prony features into a small neural network."""

from stefdi.methods.common.command import classifier_trainer
from stefdi.methods.ste_prony.estimator import StePronyClassifier

train = classifier_trainer(StePronyClassifier)
