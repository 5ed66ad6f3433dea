from hierseg.cli.main import main

raise SystemExit(main())
