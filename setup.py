"""Puts the checkout's trained agents inside the package, which pyproject.toml alone cannot say."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages(include=["eh_gym*"]), "eh_gym.trained"],
    package_dir={"eh_gym": "eh_gym", "eh_gym.trained": "agents"},
)
