"""Shapelets into a random forest."""

from stefdi.methods.common.command import classifier_trainer
from stefdi.methods.mtes.estimator import MtesClassifier

train = classifier_trainer(MtesClassifier)
