"""Tests of VaR and ES whose p-values hold in a short window. Each takes many series of one length, a row each."""
