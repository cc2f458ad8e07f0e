# Splits text into words, and keeps them in nested hashes and arrays.
use strict;
use warnings;

srand(1);
my $total = 0;
for (1 .. 3) {
    my %followers;
    for my $line (1 .. 3000) {
        my @words = split ' ', join ' ', map { 'w' x (1 + $_ % 5) . int rand 3000 } 1 .. 10;
        push @{ $followers{ $words[$_ - 1] }{ substr $words[$_], -1 } }, "$line:$words[$_]" for 1 .. $#words;
    }
    $total += length join ',', map { @$_ } values %$_ for values %followers;
}
print "$total\n";
