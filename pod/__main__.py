from pod.cli.main import main

main()
