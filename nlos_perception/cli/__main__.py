import sys

from nlos_perception.cli import main

sys.exit(main())
