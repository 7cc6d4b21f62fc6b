from fciqmc_cli.commands import main

main()
