"""Potential energy surfaces. Each gives its value, gradient and Hessian in one formula."""
