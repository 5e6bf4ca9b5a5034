FROM ann-benchmarks

# Put pdci's sdist (python -m build --sdist) beside this file first.
COPY ann_benchmarks/algorithms/pdci/pdci-*.tar.gz sdist/
RUN pip3 install sdist/pdci-*.tar.gz && python3 -c "import pdci; print(pdci.kernel())"
