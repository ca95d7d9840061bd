"""Hands the SMT-LIB script on standard input to Bitwuzla, which prints its answers."""

import sys

import bitwuzla

bitwuzla.Parser(bitwuzla.TermManager(), bitwuzla.Options()).parse(sys.stdin.read(), False, False)
