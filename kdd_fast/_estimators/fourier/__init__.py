"""Estimators that divide the residues' transform by the sensor noise's."""
