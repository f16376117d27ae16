from mpn_edge.cli import main

main()
