"""What pyproject.toml cannot say: find the packages, and ship examples/ as hkverify/examples/."""

from setuptools import find_namespace_packages, setup

code = find_namespace_packages(include=["hkverify*", "reference*", "reproduce*"])
folders = find_namespace_packages("examples")
examples = ["hkverify.examples", *(f"hkverify.examples.{name}" for name in folders)]
setup(packages=code + examples, package_dir={"hkverify.examples": "examples"})
