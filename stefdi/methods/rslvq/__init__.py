"""A t-SNE embedding, classified by RSLVQ prototypes."""

from stefdi.methods.common.command import classifier_trainer
from stefdi.methods.rslvq.estimator import RslvqClassifier

train = classifier_trainer(RslvqClassifier)
