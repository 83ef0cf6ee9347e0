import sys

from hpcgrating.cli.main import main

sys.exit(main())
