"""Contracts and the engines that price them under any dynamics."""
