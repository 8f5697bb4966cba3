# Care for life, with mortality from a table that changes at every birthday.
extends: care.yaml
tables: {am92: {soa: 2360}}
define: {mort: am92(age)}
term: life
