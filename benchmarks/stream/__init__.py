"""The pipeline on real servers, beside its peers: python -m benchmarks.stream --out FOLDER"""
