"""The science: operators, estimators and networks. No web, queue or database code."""
